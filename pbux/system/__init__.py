"""The system as a labelled dataset: its fields, checks, network and editing."""
