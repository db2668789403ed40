"""A trial made ready for its outcome's model, and what that model gives back."""
