package cmdline

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v4"

	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/internal/yamlfile"
)

func variableOf(flag string) string {
	return "FEDNODE_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// ReadSettings fills in the flags that are not on the command line, from FEDNODE_* environment
// variables or else from the --config file. It does not mark them as changed, so a command can give
// priority to the flags on the command line.
func ReadSettings(cmd *cobra.Command) (err error) {
	flags, isSet := cmd.Flags(), map[string]bool{}
	flags.VisitAll(func(f *pflag.Flag) {
		name := variableOf(f.Name)
		value := os.Getenv(name)
		isSet[f.Name] = f.Changed || value != ""
		if value != "" && !f.Changed && isSetting(f.Name) {
			if e := set(f, value); e != nil {
				err = cmp.Or(err, fmt.Errorf("%s=%q: %w", name, value, e))
			}
		}
	})
	path, _ := flags.GetString("config") // every command has this flag
	if err != nil || path == "" {
		return err
	}
	settings, err := readConfig(path, flagNames(cmd.Root()))
	for _, s := range settings {
		if f := flags.Lookup(s.name); f != nil && !isSet[s.name] {
			err = cmp.Or(err, s.apply(f))
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// isSetting reports whether a flag can be set outside the command line. --help and --version
// cannot, because they would replace the command.
func isSetting(flag string) bool { return flag != "help" && flag != "version" }

// flagNames returns the flag names of cmd and all its subcommands, because one configuration file
// may be shared by all commands.
func flagNames(cmd *cobra.Command) (names []string) {
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		if isSetting(f.Name) && f.Name != "config" {
			names = append(names, f.Name)
		}
	})
	for _, child := range cmd.Commands() {
		names = append(names, flagNames(child)...)
	}
	return names
}

// A setting is one key of the configuration file. Its values are the unparsed text, as a flag would
// receive it.
type setting struct {
	name   string
	values []string
	line   int
}

func (s setting) apply(f *pflag.Flag) error {
	_, isSlice := f.Value.(pflag.SliceValue)
	if _, isPrefixes := f.Value.(*Prefixes); len(s.values) > 1 && !isSlice && !isPrefixes {
		return fmt.Errorf("line %d: %s takes one value", s.line, s.name)
	}
	for _, value := range s.values {
		if truth, ok := yamlTruths[strings.ToLower(value)]; ok && f.Value.Type() == "bool" {
			value = truth
		}
		if err := set(f, value); err != nil {
			return fmt.Errorf("line %d: %s: %w", s.line, s.name, err)
		}
	}
	return nil
}

// set gives a flag its value. It rewords the errors of the built-in types, which name Go functions.
func set(f *pflag.Flag, value string) error {
	err := f.Value.Set(value)
	switch kind := f.Value.Type(); {
	case !errors.As(err, new(*strconv.NumError)):
		return err
	case kind == "bool":
		return errors.New("want true or false")
	case errors.Is(err, strconv.ErrRange):
		return errors.New("the number is out of range")
	case strings.HasPrefix(kind, "uint"):
		return errors.New("want a whole number from 0")
	case strings.HasPrefix(kind, "int"):
		return errors.New("want a whole number")
	}
	return errors.New("want a number")
}

var yamlTruths = map[string]string{"yes": "true", "on": "true", "no": "false", "off": "false"}

func readConfig(path string, known []string) (settings []setting, err error) {
	data, err := userfile.Read(path)
	if err != nil {
		return nil, err
	}
	if data, err = text.Decode(data); err != nil {
		return nil, err
	}
	documents, err := yamlfile.Parse(data)
	if err != nil || len(documents) == 0 {
		return nil, err
	}
	top := documents[0]
	if len(documents) > 1 {
		return nil, fmt.Errorf(`line %d: want one YAML document; remove the "---" before this line`, documents[1].Line)
	}
	if top.Kind != yaml.MappingNode && top.Tag != "!!null" {
		return nil, fmt.Errorf(`line %d: want lines such as "listen: 127.0.0.1:8470"`, top.Line)
	}
	for pair := range slices.Chunk(top.Content, 2) {
		s, err := parseSetting(pair[0], pair[1], known)
		if err == nil && slices.ContainsFunc(settings, func(other setting) bool { return other.name == s.name }) {
			err = fmt.Errorf("%s is set twice", s.name)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", s.line, err)
		}
		settings = append(settings, s)
	}
	return settings, nil
}

func parseSetting(key, value *yaml.Node, known []string) (setting, error) {
	s, items := setting{name: key.Value, line: key.Line}, []*yaml.Node{value}
	if like := strings.ToLower(strings.ReplaceAll(strings.TrimLeft(s.name, "-"), "_", "-")); like != s.name && slices.Contains(known, like) {
		return s, fmt.Errorf("no flag is named %.80q; did you mean %q?", s.name, like)
	} else if !slices.Contains(known, s.name) {
		return s, fmt.Errorf("no flag is named %.80q", s.name)
	}
	if value.Kind == yaml.SequenceNode {
		items = value.Content
	}
	for _, item := range items {
		if item = cmp.Or(item.Alias, item); item.Kind != yaml.ScalarNode || item.Tag == "!!null" {
			return s, fmt.Errorf("%s needs a value, or a list of values", s.name)
		}
		s.values = append(s.values, item.Value)
	}
	return s, nil
}
