"""The capacity game: a supplier builds capacity on a forecast that only its buyer has."""
