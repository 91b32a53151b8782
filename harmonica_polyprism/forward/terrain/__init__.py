"""What the terrain functions share: read, plan, run, label."""
