"""What every room uses: the error, array types, Arrow tables and the checking of options."""
