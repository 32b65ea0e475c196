"""The methods for several objectives, and how they keep a front."""
