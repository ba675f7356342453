"""What a model is written with: the formulation, its algebra and objective, users' rules, the listing."""
