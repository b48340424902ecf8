package display

import (
	"fmt"
	"regexp"
	"strings"

	"hamds/internal/admin"
)

var word = regexp.MustCompile(`\w([\w.-]*\w)?`)

// joinAlike makes one problem of those that differ only in the target or node that they are
// about. Otherwise one cause that stops many targets would push itself off the screen.
func joinAlike(s admin.ClusterStatus) (problems []string) {
	var shapes []string
	subjects := map[string][]string{}
	for _, problem := range s.Problems {
		shape, subject := shapeOf(s, problem)
		if subjects[shape] == nil {
			shapes, problems = append(shapes, shape), append(problems, problem)
		}
		subjects[shape] = append(subjects[shape], subject)
	}
	for i, shape := range shapes {
		if others := subjects[shape][1:]; len(others) > 0 {
			problems[i] += " (likewise " + some(others) + ")"
		}
	}
	return problems
}

// shapeOf takes out of a sentence the first target that it names, or else the node that it
// begins with.
func shapeOf(s admin.ClusterStatus, sentence string) (shape, subject string) {
	words := word.FindAllString(sentence, -1)
	for _, w := range words {
		if _, is := s.Target(w); is {
			subject = w
			break
		}
	}
	if node, is := s.Node(word.FindString(sentence)); is && subject == "" {
		subject, sentence = node.Name, strings.Replace(sentence, node.Address, "", 1)
	}
	return word.ReplaceAllStringFunc(sentence, func(w string) string {
		if w == subject {
			return "\x00"
		}
		return w
	}), subject
}

// some names the first few, and counts the rest.
func some(names []string) string {
	const shown = 3
	if len(names) <= shown+1 {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
}
