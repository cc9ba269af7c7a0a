"""What a run leaves behind: history, summary, fields, checkpoints, progress and figures. Knows no solver."""
