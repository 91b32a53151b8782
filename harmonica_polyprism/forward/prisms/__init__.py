"""What the prism functions share: densities as series, and stations on faces."""
