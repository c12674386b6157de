"""Download a study's inputs from OpenStreetMap and from open-data portals.

The way in is `downloads.download_missing`. `settings.AcquireSettings` says what to download, or
asks for a simulated city, which `pipeline.demo_city` generates.
"""
