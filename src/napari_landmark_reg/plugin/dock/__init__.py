"""The forms and the table: thin views of a workbench."""
