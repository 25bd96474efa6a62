"""The five papers' tables and figures, regenerated. The papers' slips live here, not in jaxinv."""
