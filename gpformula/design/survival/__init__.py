"""Cox regression: its baseline hazard, and the quadrature of its likelihood."""
