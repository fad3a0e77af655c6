"""The weight share method for households."""
