"""A problem near one point: slopes, the frame of its active limits, and Newton's step."""
