"""Agent-based, game-theoretic negotiation of supply-chain contracts."""
