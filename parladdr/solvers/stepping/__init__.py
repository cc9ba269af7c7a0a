"""From one time to the next: substeps, first guesses and retries."""
