from ninja import Router

from apps.annotations.api import labels, previews, review

router = Router()
for part in (labels, previews, review):
    router.add_router("", part.router)
