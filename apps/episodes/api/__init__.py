from ninja import Router

router = Router(tags=["episodes"])
router.add_router("", "apps.episodes.api.episodes.router")
router.add_router("", "apps.episodes.api.patients.router")
router.add_router("", "apps.episodes.api.signal.router")
