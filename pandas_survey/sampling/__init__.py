"""Plans and draws samples."""
