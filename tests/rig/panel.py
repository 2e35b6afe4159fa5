"""The admin panel over plain HTTP, as a browser without JavaScript uses it."""

from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, answer):
        super().__init__()
        self.answer, self.status, self.tags, self._texts = answer, answer.status_code, [], []
        self.feed(answer.text)
        self.text = " ".join("".join(self._texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._texts.append("" if tag in ("bdi", "strong", "a") else " ")

    def handle_data(self, data):
        self._texts.append(data)

    def attributes(self, tag, name):
        return [found[name] for each, found in self.tags if each == tag and name in found]

    def target(self, part):
        """The first link or form whose address has this in it."""
        targets = self.attributes("a", "href") + self.attributes("form", "action")
        return next((target for target in targets if part in target), None)


class Panel:
    def __init__(self, client, token):
        self.client, self.token = client, token

    @classmethod
    def of(cls, service, username):
        client = service.session(username)
        return cls(client, client.headers.pop("X-CSRF-Token"))

    def get(self, path, **query):
        return Page(self.client.get(path, params=query or None, follow_redirects=True))

    def post(self, path, files=None, **fields):
        fields["csrf_token"] = self.token
        return Page(self.client.post(path, data=fields, files=files, follow_redirects=True))

    def draft(self, entries, name="sample.csv", root="", **options):
        file = (name, "\n".join(entries).encode())
        return self.post(f"{root}/admin/bulk-resets/new", {"file": file}, source="file", **options)
