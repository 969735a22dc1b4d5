"""An example of a lab's own package. It imports nothing of dalab but `dacore.plugin`."""
