"""The samplers, the rule for their length, and the diagnosis of their draws."""
