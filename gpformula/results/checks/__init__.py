"""Whether a fit can be trusted: its sampler, its bases and its residuals."""
