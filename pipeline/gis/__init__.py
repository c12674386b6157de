"""GeoPackages that explain themselves when opened in QGIS."""
