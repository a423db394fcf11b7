"""The calibrate job, whose stages a risk job shares."""
