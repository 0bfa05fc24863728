"""The randomisation test of a treatment that was assigned to whole clusters."""
