"""From the projectors' images to the cameras' frames."""
