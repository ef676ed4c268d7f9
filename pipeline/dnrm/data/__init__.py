"""From the files and frames that people have to the arrays that the samplers read."""
