"""`method="nuts"`: Stan's sampler, and the engines that run it."""
