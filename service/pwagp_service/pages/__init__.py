"""The overview at / and the report on each model: HTML and SVG, with no script and no asset."""
