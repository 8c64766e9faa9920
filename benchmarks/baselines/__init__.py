"""Other ways to fit the same models. They take only the text of its priors from the package."""
