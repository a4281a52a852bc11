"""The last edits to a finding: advice that fits the dataset, and no identifier."""
