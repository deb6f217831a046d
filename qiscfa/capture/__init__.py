"""From scene to readings: optics, mosaic, crosstalk and sensors."""
