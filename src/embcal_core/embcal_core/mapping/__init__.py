"""From a show to the warp, the blend and the image of each projector."""
