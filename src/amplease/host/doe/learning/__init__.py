"""The reinforcement-learning agent, its episodes and its TD3 updates."""
