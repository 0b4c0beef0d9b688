"""How fast bglp is, and how it scales."""
