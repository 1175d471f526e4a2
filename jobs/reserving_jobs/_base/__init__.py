"""What every room uses: errors, months, and wording."""
