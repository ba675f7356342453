"""The experiments of the five papers, and the findings that they support."""
