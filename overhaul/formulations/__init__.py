"""A subpackage per problem, a module per variant, and the blocks that they share."""
