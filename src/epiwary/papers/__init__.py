"""Each paper's figures and claims, through the public interface alone."""
