"""The dock widgets: thin views of a workbench."""
