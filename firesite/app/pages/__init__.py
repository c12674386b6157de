"""The app's screens. Each module has its `pages`, and templates of the same name."""
