"""Sites that move: evidence gathered along the road, and the places that it points to."""
