"""`oicr review`: a local page on which a person tags photos, corrects boxes, retrains and exports."""
