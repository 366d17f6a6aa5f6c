"""The paper's experiments, its claims beside what they give here, and its figures."""
