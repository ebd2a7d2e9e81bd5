"""What a chain is: its graph, demand, forecasters, ordering policies and cost rates."""
