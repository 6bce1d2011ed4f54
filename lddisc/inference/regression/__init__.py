"""Terms and motion to normal equations by fold; solving them; bands."""
