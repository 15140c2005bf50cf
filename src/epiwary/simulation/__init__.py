"""Time courses: ODE, exact, tau-leap and network, their measures, and batches."""
