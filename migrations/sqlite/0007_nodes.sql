-- The PostgreSQL migration of this number explains each part.
ALTER TABLE trax_node ADD COLUMN token INTEGER;
ALTER TABLE trax_node ADD COLUMN beats INTEGER NOT NULL DEFAULT 0;
ALTER TABLE trax_node ADD COLUMN troubles TEXT;
