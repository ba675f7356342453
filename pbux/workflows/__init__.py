"""From a system and a model to an audited result: one solve, a batch of scenarios, or a rolling horizon."""
