"""The sub-commands of `firesite`, one module each, loaded only when called."""
