package storage

import (
	"context"
	"errors"
	"fmt"
)

// migrations lists the statements that bring the schema to each version, starting at 1.
// MySQL commits each statement separately, so each must be idempotent. Only ever append to
// this list.
var migrations = [][]string{{
	`CREATE TABLE IF NOT EXISTS fednode_head (
		id TINYINT PRIMARY KEY,
		size BIGINT UNSIGNED NOT NULL DEFAULT 0,
		batch BIGINT NOT NULL DEFAULT 0,
		state_version BIGINT UNSIGNED NOT NULL DEFAULT 0,
		signed BIGINT UNSIGNED NOT NULL DEFAULT 0,
		checkpoint MEDIUMBLOB,
		term BIGINT UNSIGNED NOT NULL DEFAULT 0,
		owner VARBINARY(255) NOT NULL DEFAULT '',
		lease_ends DATETIME(6) NOT NULL DEFAULT '2000-01-01',
		importing VARBINARY(64) NOT NULL DEFAULT '',
		imported VARBINARY(64) NOT NULL DEFAULT ''
	) ENGINE=InnoDB`,
	`INSERT IGNORE INTO fednode_head (id) VALUES (0)`,
	`CREATE TABLE IF NOT EXISTS fednode_events (
		seq BIGINT UNSIGNED PRIMARY KEY,
		batch BIGINT NOT NULL,
		record LONGBLOB NOT NULL
	) ENGINE=InnoDB`,
	`CREATE TABLE IF NOT EXISTS fednode_effects (
		seq BIGINT UNSIGNED PRIMARY KEY,
		batch BIGINT NOT NULL,
		record LONGBLOB NOT NULL
	) ENGINE=InnoDB`,
	`CREATE TABLE IF NOT EXISTS fednode_state (
		bucket VARBINARY(32),
		name VARBINARY(255),
		record LONGBLOB NOT NULL,
		PRIMARY KEY (bucket, name)
	) ENGINE=InnoDB`,
	`CREATE TABLE IF NOT EXISTS fednode_slots (
		name VARBINARY(32) PRIMARY KEY,
		record BLOB NOT NULL,
		expires BIGINT NOT NULL,
		INDEX (expires)
	) ENGINE=InnoDB`,
	`INSERT IGNORE INTO fednode_slots VALUES ('', '', 9223372036854775807)`,
	`CREATE TABLE IF NOT EXISTS fednode_calls (
		id BIGINT UNSIGNED AUTO_INCREMENT PRIMARY KEY,
		token VARBINARY(32) NOT NULL,
		made DATETIME(6) NOT NULL,
		taken_in BIGINT UNSIGNED NOT NULL DEFAULT 0,
		request LONGBLOB NOT NULL,
		reply LONGBLOB
	) ENGINE=InnoDB`,
}, {
	// Version 2 has the same tables. Its records are in store format 5, which a process that
	// knows only version 1 would report as damaged.
}}

// migrateSchema runs the migrations that the database lacks. It holds a lock that ends
// with its session, so if the process dies, the next one finishes the work.
func (c *Cluster) migrateSchema(ctx context.Context, steps [][]string) error {
	const lock = "LEFT(CONCAT('fednode ', DATABASE()), 64)"
	session, err := c.db.Conn(ctx)
	if err != nil {
		return err
	}
	defer session.Close()
	for locked := false; !locked; {
		if err := session.QueryRowContext(ctx, "SELECT GET_LOCK("+lock+", ?)", idleLimit.Seconds()).Scan(&locked); err != nil {
			return err
		}
	}
	var version int
	_, err = session.ExecContext(ctx, "CREATE TABLE IF NOT EXISTS fednode_schema (version INT PRIMARY KEY) ENGINE=InnoDB")
	if err == nil {
		err = session.QueryRowContext(ctx, "SELECT COALESCE(MAX(version), 0) FROM fednode_schema").Scan(&version)
	}
	if version > len(steps) {
		err = fmt.Errorf("its schema has version %d and this fednode knows only up to %d; upgrade fednode", version, len(steps))
	}
	for ; err == nil && version < len(steps); version++ {
		for i := 0; err == nil && i < len(steps[version]); i++ {
			_, err = session.ExecContext(ctx, steps[version][i])
		}
		if err == nil {
			_, err = session.ExecContext(ctx, "INSERT INTO fednode_schema VALUES (?)", version+1)
		}
	}
	_, unlocked := session.ExecContext(ctx, "DO RELEASE_LOCK("+lock+")")
	return errors.Join(err, unlocked)
}
