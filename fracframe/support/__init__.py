"""What every folder needs: errors, validation, whole files, options and root search."""
