"""From a photo to detections: what every recipe's predictor offers, and what wraps one."""
