"""The forecast game: firms choose how to forecast, and what one chooses shapes the orders above it."""
