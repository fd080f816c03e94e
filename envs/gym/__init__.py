"""The Gymnasium environments, scalar and vector, which play any model."""
